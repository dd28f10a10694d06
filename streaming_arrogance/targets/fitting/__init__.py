"""What do several families need in order to be fitted?"""
