"""This package simulates cards and reader modules, as strictly as their documents describe."""
