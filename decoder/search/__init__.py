"""The frame-synchronous beam search that HMMs and CTC share."""
