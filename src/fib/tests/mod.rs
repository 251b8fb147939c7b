mod examples;
mod halving;
mod properties;
