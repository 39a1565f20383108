"""Fields and pairs with a random scale, whose parameters can decide the dependence class."""
