"""Networks that are trained on simulations: estimators of a model, and the classifier of the dependence class."""
