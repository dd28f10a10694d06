"""How do bytes become columns of numbers?"""
