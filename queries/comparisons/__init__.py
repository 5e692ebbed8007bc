"""What differs between conditions?"""
