"""From readings to models: fits, intervals, model choice and remaining life."""
