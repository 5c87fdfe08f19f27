"""Everything written for people and scripts to read: tables, figures and the brief."""
