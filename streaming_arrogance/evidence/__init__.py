"""What is log Z, and its error?"""
