"""The worst case of a second stage. It is convex in the sample, so atoms move to corners, or far away."""
