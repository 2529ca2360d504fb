"""What the launcher's flags --rescue and --force do to the solves of an unchanged program."""
