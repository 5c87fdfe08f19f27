"""Readers of files from elsewhere: instrument exports, factor tables and point clouds."""
