"""`bake`, `stew` and `freeze`, which store a computation's value until its inputs change."""
