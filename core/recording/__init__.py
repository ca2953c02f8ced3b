"""Reading recordings, whatever wrote them."""
