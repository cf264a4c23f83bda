package Branched;
