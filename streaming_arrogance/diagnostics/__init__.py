"""Should the estimate be believed?"""
