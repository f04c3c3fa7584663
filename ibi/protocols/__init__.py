"""What a fit is made of, with no kind named: problems, interactions and observables."""
