"""Pure array code that cleans readings and finds the inputs that fall behind."""
