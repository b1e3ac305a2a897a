"""The site file's section for each output, apart from the outputs so that `check` need not import them."""
