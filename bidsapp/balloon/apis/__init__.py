"""The adaptive path integral smoother (APIS), and the EM around it.

Paths drawn from the model alone almost never pass near the data. APIS steers them there with a
feedback controller, which turns standard normal draws ξ into the model's noise w, and corrects for
the steering by giving each path the weight exp(−S), where

    S = Σ |y − BOLD|² / 2σy²  +  Σ (|w|² − |ξ|²) / 2  +  log q0(start) − log p0(start)

up to a known constant. The first sum runs over volumes and the second over steps; q0 is the
density from which starts are drawn and p0 their prior. This is the cost in section 2.2.1 of Ruiz
Euler and Kappen (2018), whose signs are misprinted. Whatever the controller, the mean weight is the
likelihood and weighted means are posterior means. A better controller makes the weights more even.

`particles` and `sampler` draw paths and their costs, and `smoother` weighs them. `guide` takes a
good controller from the Kalman smoother, and `transport` evens out the weights that it leaves,
with gradients from `adjoint`. `em` is the default schedule, and `published` the paper's own.
"""
