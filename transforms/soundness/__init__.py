"""Would the buffer have been enough?"""
