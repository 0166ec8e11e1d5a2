"""From Basel's capital to the model's, and down to each loan, price and limit."""
