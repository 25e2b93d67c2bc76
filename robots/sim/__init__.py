"""The simulator. Importing this package, or `robots.sim.gl`, does not load MuJoCo."""
