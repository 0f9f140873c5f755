"""The estimator: how a DEM differs from a reference, and how sure that is.

    dh = Σ components of the DEM's error + errors of the control + cover + noise

Each of the `components` gives `terms`: columns on one of the `bases`, with a prior for their variance. From the
`observations`, `starts` finds where the fit begins, and `adjustment` fits all terms together. In each of its rounds,
`noise` weighs the points, `neighbours` allows for what they share, `slopes` says how much of the gradient is terrain,
and `variances` learns the size of each term. `search` serves the components that have to look for their shape.

`applied` then gives the `model` and its `uncertainty`, also for the folds of `validation`, and `local` adds the finest
smooth errors by `kriging`. `estimate` runs all this, and `stored` keeps a model in a result file.
"""
