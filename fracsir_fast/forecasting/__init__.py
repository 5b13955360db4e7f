"""Forecasts of counts by a renewal equation, and back-tests of forecasts and fits."""
