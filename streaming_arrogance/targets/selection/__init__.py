"""Which candidate becomes the next target?"""
