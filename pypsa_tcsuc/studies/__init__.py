"""Studies made of many solves: out of sample, rolling, and over a parameter."""
