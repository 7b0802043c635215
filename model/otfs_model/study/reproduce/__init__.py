"""The experiments of Raviteja, Phan, Hong and Viterbo (2018), and a verdict on each claim."""
