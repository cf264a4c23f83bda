package Cloned;
