"""One public function a file, each a short list of steps: prepare, choose, fit, map, write."""
