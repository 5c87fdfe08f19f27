"""The brief's text. Each public function that takes the evidence writes one section."""
