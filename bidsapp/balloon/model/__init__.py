"""The network, its equations and their parameters.

With conditions I(t), each 0 or 1, the regions' activity z drives a vasodilatory signal s, blood
flow f, volume v and deoxyhaemoglobin q, of which the scanner sees y:

    dz = A ((C + Σk Ik Mk) z + B I) dt + √A σz dW                                     (1)
    ds/dt = ε z − s / τs − (f − 1) / τf,    df/dt = s                                 (2)
    τ0 dv/dt = f − v^(1/α),    τ0 dq/dt = f (1 − (1 − E0)^(1/f)) / E0 − v^(1/α) q / v   (3)
    y = V0 (k1 (1 − q) + k2 (1 − q / v) + k3 (1 − v)) + baseline + drift + σy e       (4)

These are equations 1 to 4 of Ruiz Euler and Kappen (2018), with modulations M, a baseline and
drifts added; ε = 0.8, α = 0.32, E0 = 0.4, and k = (7 E0, 2, 2 E0 − 0.2). The diagonal of C is −1,
so A alone sets how fast activity decays, and a connection is a ratio of steady activities.

`network` says which entries of C, B and M exist, `recording` lays a run on a grid of steps,
`parameters` puts every number in one vector with a normal prior, and `dynamics` takes a step.
"""
