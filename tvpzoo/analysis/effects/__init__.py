"""What an event or an observed shock did to an outcome."""
