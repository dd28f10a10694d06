"""Which column is what?"""
