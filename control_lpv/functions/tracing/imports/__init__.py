"""Reading the models of PyTorch, scikit-learn, JAX with Equinox, and CasADi into graphs.

No library is imported here. Each is looked up in `sys.modules`, where it is once the user has an
object of it. Its objects are typed `Any`, since its annotations may not be installed.
"""
