package Archived;
