"""Would the tests notice a slip in the arithmetic? `make mutants` plants one at a time in transforms/, and asks."""
