"""What has been learnt of the user's functions."""
