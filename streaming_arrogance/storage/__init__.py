"""How is an estimator kept?"""
