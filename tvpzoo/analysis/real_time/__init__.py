"""A fit as the data arrive: taken to new rows, or as it would have stood at each past date."""
