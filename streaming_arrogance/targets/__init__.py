"""What density do we score against? Its families, their support and fitting, and the choice among them."""
