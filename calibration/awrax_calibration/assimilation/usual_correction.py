import numpy as np

TABLES = np.zeros((8, 27)), np.full((8, 8), 0.1), np.tile(np.linspace(-2, 2, 19), (8, 1))
