"""Where the derivatives of the user's functions come from: given, differenced or modelled."""
