"""What `root` adds to Algorithm 2.1: any rank and units, and roots of any order."""
