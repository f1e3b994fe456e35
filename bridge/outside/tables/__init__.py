"""The one reader of users' tables, as people save them: for feeding trials and for positions."""
