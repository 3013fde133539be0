"""The quadratic programme of predictive control: by eigendirection, or by a library's solver."""
