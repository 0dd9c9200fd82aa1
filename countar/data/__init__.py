"""Internal: the one door for users' data, from dates and counts to a family bound to them."""
