"""A stand-in for PyTorch, which is too large to install for the tests."""

import numpy as np


class Tensor:
    """Like a PyTorch tensor, this is hashed by identity, and refuses NumPy where that does."""

    def __init__(self, values, dtype="torch.float32", requires_grad=False):
        self.values, self.dtype, self.requires_grad = np.asarray(values), dtype, requires_grad
        self.shape, self.ndim = self.values.shape, self.values.ndim

    def __len__(self):
        return len(self.values)

    def __getitem__(self, index):
        return Tensor(self.values[index], self.dtype, self.requires_grad)

    def detach(self):
        return Tensor(self.values, self.dtype, False)

    def float(self):
        return Tensor(self.values, "torch.float32", self.requires_grad)

    def __array__(self, dtype=None, copy=None):
        if self.requires_grad:
            raise RuntimeError("requires grad")
        if self.dtype == "torch.bfloat16":
            raise TypeError("unsupported type")
        return self.values
