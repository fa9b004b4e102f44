"""What a card is, and the ATR that stands for it. No I/O."""
