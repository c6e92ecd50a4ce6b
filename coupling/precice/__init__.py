"""The back end in which preCICE connects, maps, iterates and accelerates.

A preCICE time window is one task here, such as predicting or iterating a trial step, and its
length means nothing. The physical step travels as data, so it may change or be taken back.
"""
