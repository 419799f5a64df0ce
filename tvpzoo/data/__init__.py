"""From the tables that users have to clean arrays on a calendar. Private to the package."""
