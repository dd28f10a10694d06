"""What does each program's file hold?"""
