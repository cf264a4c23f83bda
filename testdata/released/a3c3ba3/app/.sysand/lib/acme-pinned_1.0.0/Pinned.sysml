package Pinned;
