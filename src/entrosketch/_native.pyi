"""Types of the extension module; see native/binding/."""
