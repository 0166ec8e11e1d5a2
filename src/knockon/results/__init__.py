"""What the commands return: records with named fields, which `report` only reads."""
