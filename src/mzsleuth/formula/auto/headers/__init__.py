"""What a header says, weighed against what the peaks and the MS1 spectrum show."""
