"""The state-variable method of Guo, Jin and White (2017): the whole porous cell in one solver."""
